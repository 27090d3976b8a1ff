import numpy as np
import pytest
from scipy import special

from closedloop import load_settings, score
from closedloop.cli.main import main
from closedloop.formats.dataset import Entry, Epochs, open_dataset
from closedloop.resources import shipped
from closedloop.staging.base import stage_epochs
from closedloop.staging.choose import find_model, stager_of
from closedloop.staging.published.classical import logits
from closedloop.staging.published.inputs import BASELINES, KINDS
from closedloop.training.job import Job
from closedloop.training.published import classical
from closedloop.training.train import train
from tests.rigs.data import FRONTAL, FRONTAL_CHANNELS


@pytest.fixture(scope="module")
def small(dataset, tmp_path_factory):
    """Every third epoch of the data set, with a second EEG channel and one EOG made from it."""
    folder = tmp_path_factory.mktemp("small")
    for entry in open_dataset(dataset):
        whole = entry.load()
        eeg = whole.eeg_uv[::3]
        epochs = Epochs(np.arange(len(eeg)), whole.codes[::3], np.hstack((eeg, 0.9 * eeg)), eeg / 3)
        Entry(folder / entry.path.name, entry.subject, ("C3", "C4"), ("E1",)).save(epochs)
    return folder


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_trains_and_stages_an_unseen_subject_live_and_offline(small, tmp_path, kind):
    sizes = {"autoencoder": ["members=1"], "sleepnet-cnn": ["rounds=4"], "patanaik": ["rounds=4"]}
    sizes["sleepnet-rcnn"] = ["look_back=3", "layers=1"]
    train(small, kind, tmp_path, sizes=sizes.get(kind, []), progress=False)
    model = find_model(str(tmp_path))
    (unseen,) = [e.load() for e in open_dataset(small) if e.subject not in model.about["subjects"]]
    windows = list(unseen.windows())
    windows[0].eeg_uv[0] = 0
    windows[1].eeg_uv[:] = 0
    live, offline = (stage_epochs(stager_of(model), windows, form) for form in (True, False))
    assert live[0] is not None
    assert live[1] is offline[1] is None
    for answers in (live, offline):
        pairs = zip(answers, unseen.codes, strict=True)
        assert np.mean([p is not None and p.argmax() == code for p, code in pairs]) > 0.65
    assert model.about["eog_count"] == (kind == "patanaik")


@pytest.mark.parametrize("classes", [[0, 3], [0, 2, 3, 4]])
@pytest.mark.parametrize("kind", BASELINES)
def test_stored_arrays_give_scikit_learns_own_probabilities(kind, classes):
    rng = np.random.default_rng(0)
    codes = rng.choice(classes, 300)
    x = rng.normal(size=(300, 6)) + np.eye(6)[codes]
    fitted = classical.fit_baseline(Job(kind, [], [], classical.SIZES[kind]), x, codes)
    arrays = {"mean": 0, "scale": 1, "classes": classes, **classical.as_arrays(kind, fitted)}
    ours = special.softmax(logits(kind, arrays, x), axis=1)[:, classes]
    np.testing.assert_allclose(ours, fitted.predict_proba(x), atol=1e-6)


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--kind slepnet", '"sleepnet"'), ("--kind elm --size width=3", "hidden, ridge")],
)
def test_a_wrong_kind_or_size_is_refused(small, tmp_path, capsys, flags, message):
    assert main(["train", str(small), "--out", str(tmp_path / "m"), *flags.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_shipped_patanaik_finds_the_frontal_recordings_deep_sleep(data_dir):
    settings = load_settings(shipped("configs", "patanaik2018.toml"), FRONTAL_CHANNELS)
    stages = [epoch.stage for epoch in score(FRONTAL, settings)]
    assert np.mean([stage in ("N2", "N3") for stage in stages[:32]]) > 0.9
    assert stages[:32].count("N3") > 16 > 4 * stages[36:].count("N3")
