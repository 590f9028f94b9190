"""diallel describe and diallel report."""

import numpy as np
import pytest

import diallel as dl
from diallel.__main__ import main
from diallel._io.asked import Asked
from diallel._io.recognition import recognise
from tests.support import shared, trial


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = trial(4, 2, envs=2).drop(columns=["w", "sex"])
    data.loc[5, "y"] = -9
    data.to_csv("trial.csv", sep=";", decimal=",", index=False)
    return tmp_path


def test_it_says_what_it_chose(saved, capsys):
    assert main(["report", "trial.csv", "--na-values", "-9", "--plots"]) == 0
    out, err = capsys.readouterr()
    assert "in 2 environments, so dl.griffing is used." in out and "Fitting 'y', 'z'" in err
    text = (saved / "trial_report.html").read_text(encoding="utf-8")
    assert "y: 39 used, 1 dropped" in text and "fit with --model random" in text
    assert main(["describe", "trial.csv", "--trait", "z"]) == 0
    assert "dl.griffing(data, 'z'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--analysis hayman --env --block env rep", "dl.hayman(data, 'z', 'f', 'm', block=['env', 'rep'])"),
        ("--model random --method minque --env --block", "dl.griffing(data, 'z', 'f', 'm', model='random')"),
        ("--analysis mixed --env --block", "dl.mixed('z ~ heterosis(f, m)', data, random='gca(f, m) + sca(f, m)')"),
    ],
)
def test_options_overrule_it(saved, capsys, options, expected):
    assert main(["report", "trial.csv", "--traits", "z", *options.split(), "--plots"]) == 0
    assert expected in capsys.readouterr().out.splitlines()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required: DATA"),
        ("none.csv", "neither a file"),
        ("trial.csv --traits yy", "Did you mean 'y'"),
        ("trial.csv --out trial.csv", "would replace the data"),
        ("trial.csv --analysis hayman", "one environment"),
        ("trial.csv --analysis mixed --model fixed", "--model fixed needs --analysis griffing"),
        ("trial.csv --method reml", "needs random terms"),
        ("trial.csv --header 0", "as --female."),
    ],
)
def test_errors_take_one_line(saved, capsys, words, message):
    assert main(["report", *words.split()]) == 2
    last = capsys.readouterr().err.splitlines()[-1]
    assert last.startswith("error: ") and message in last
    assert [path.name for path in saved.iterdir()] == ["trial.csv"]


def test_a_file_called_report_still_takes_a_formula(saved, capsys):
    (saved / "trial.csv").rename("report")
    assert main(["report", "z ~ gca(f, m)"]) == 0
    assert "Analysis of variance" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "traits"),
    [
        ("entries/zystro_sweetcorn.csv", "PlantHt EarHt Flavor Tenderness Husk Tip Width Length Pollen Silk"),
        ("field/carrot.csv", "midHeight midWidth height width flw dlw frw drw"),
        ("field/coelho.txt", "GY"),
        ("entries/agricolae_LxT.csv", "yield"),
    ],
)
def test_the_traits_of_real_files(name, traits):
    data = dl.read(shared(f"data/{name}"))
    assert recognise(data, Asked()).traits == traits.split()


def test_each_way_round_has_its_own_plot_in_a_mixed_analysis(tmp_path):
    plots = trial(5, 3, 3).drop(columns=["env", "sex", "w", "z"]).rename(columns={"f": "female", "m": "male"})
    plants = plots.loc[plots.index.repeat(3)]
    plants.assign(y=plants["y"] + np.cos(np.arange(len(plants)))).to_csv(tmp_path / "trial.csv", index=False)
    out = tmp_path / "out.html"
    main(["report", str(tmp_path / "trial.csv"), "--analysis", "mixed", "--plots", "--out", str(out)])
    assert "C(rep):maternal(female):paternal(male)" in out.read_text()
