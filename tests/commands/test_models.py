from helpers import ROOT, json_lines

SURVEY = ROOT / "tests/release/version_2/survey.safetensors"


def test_a_users_model_is_described(run):
    (facts,) = json_lines(run(["models", SURVEY, "--json"]))
    assert facts["task"] == "aerial"
    assert "ground" in facts["labels"]
    assert ", ".join(facts["labels"]) in " ".join(run(["models", SURVEY]).stdout.split())


def test_what_is_no_model_is_refused(run, chair):
    assert "chair.ply: not a model file" in run("models chair.ply", code=1).stderr
    assert "'aerial'" in run("models areal", code=2).stderr
