from helpers import ROOT, json_lines

SURVEY = ROOT / "tests/release/version_2/survey.safetensors"


def test_a_users_model_is_described(run):
    (facts,) = json_lines(run(["models", SURVEY, "--json"]))
    assert facts["task"] == "aerial"
    assert "ground" in facts["labels"]
    used = [name for name in facts["labels"] if name not in facts["unused"]]
    assert f"labels {', '.join(used)} codes" in " ".join(run(["models", SURVEY]).stdout.split())


def test_what_is_no_model_is_refused(run, chair):
    assert "chair.ply: not a model file" in run("models chair.ply", code=1).stderr
    assert "'aerial'" in run("models areal", code=2).stderr
