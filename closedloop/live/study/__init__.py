"""What a study does for its nights: it keeps their plan, and holds each night to it."""
