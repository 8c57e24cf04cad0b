import numpy as np
import pytest

import mccli

from helpers import sphere

WITH_NAN = sphere(300)
WITH_NAN[[3, 7], [0, 2]] = np.nan, np.inf
CLOUDS = {
    "no points": np.empty((0, 3)),
    "only nan": np.full((4, 3), np.nan),
    "one point": np.ones((1, 3)),
    "all equal": np.full((5000, 3), 2.5),
    "two places": np.repeat(sphere(2), 2500, axis=0),
    "line": np.linspace(0, 1, 300)[:, None] * [1, 2, 3],
    "plane": np.mgrid[:20, :20, :1].reshape(3, -1).T * 0.1,
    "nan rows": WITH_NAN,
    "outlier": np.concatenate([sphere(300), [(1e6, 0, 0)]]),
    "sentinel": np.concatenate([sphere(300), [(3.4e38, -3.4e38, 0)]]),
    "tiny": sphere(300) * 1e-30,
}
COMMANDS = [
    *(f"resample --protocol {name}" for name in ("split", "gradient", "lambert", "occlusion")),
    "poisson-sample",
    "poisson-sample --count 1",
    "predict-normals",
    "segment",
    "segment --model rooms",
    "classify",
    "preview",
]
TOO_LITTLE = {"one point": "at least", "all equal": "at least", "two places": "at least"}


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("name", CLOUDS)
def test_it_works_or_is_refused_in_words(run, name, command):
    mccli.write(CLOUDS[name], "in.ply")
    verb = command.split()[0]
    is_network = verb in ("predict-normals", "segment", "classify")
    cause = {"no points": "no points", "only nan": "no point has finite"}.get(name)
    cause = cause or (TOO_LITTLE.get(name) if is_network else None)
    output = {"classify": "", "preview": "-o out.png"}.get(verb, "-o out.ply")
    result = run(f"{command} in.ply {output} -v", code=1 if cause else 0)
    assert "encountered in" not in result.stderr
    if cause:
        assert "error: in.ply: " in result.stderr and cause in result.stderr
        return
    assert ("2 rows have NaN" in result.stderr) == (name == "nan rows")
    if output == "-o out.ply":
        cloud = mccli.read("out.ply")
        if not is_network:
            assert cloud.finite().all()
            return
        np.testing.assert_array_equal(cloud.xyz, CLOUDS[name])
        values = cloud["confidence"] if verb == "segment" else np.linalg.norm(cloud.normals, axis=1)
        is_answered = cloud.finite()
        if "set_aside" in result.stderr:
            is_answered = cloud["label"] >= 0
            assert is_answered.mean() > 0.95
        np.testing.assert_array_equal((values > 0) & (values < 1.001), is_answered)
