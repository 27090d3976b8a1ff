"""Stagers from the literature. docs/stagers.md says where ours differ from the papers."""
