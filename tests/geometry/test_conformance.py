"""geomstats' own test cases, each run once: no retries, and no error swallowed."""

import inspect

import pytest
from geomstats.test.random import EmbeddedSpaceRandomDataGenerator
from geomstats.test_cases.geometry.base import ComplexVectorSpaceOpenSetTestCase
from geomstats.test_cases.geometry.complex_riemannian_metric import ComplexRiemannianMetricTestCase
from geomstats.test_cases.geometry.diffeo import DiffeoTestCase

import siegel_manifolds as sm
from tests.catalogue import ALL, NEWEST, SPACES, make

# A pattern in a case's name, the spaces and metrics it does not apply to, and why.
SKIPS = [
    ("riemann_tensor", "", "a tensor in vector coordinates; points are matrices"),
    ("metric_matrix", "", "a tensor in vector coordinates; points are matrices"),
    ("geodesic_equation", "", "needs Christoffel symbols in vector coordinates"),
    ("inner_product_is_complex", "", "the Riemannian inner product is real"),
    ("inner_product", "kobayashi finsler hilbert thompson", "a Finsler metric has none"),
    ("parallel_transport", "kobayashi finsler hilbert thompson", "a Finsler metric has none"),
    ("is_complex", "thompson", "SPD matrices are real"),
    ("bvp_reverse", "kobayashi", "the paper's geodesic back is another shortest path"),
]


def cases(test_case):
    """List the cases that make their own data; the others take expected values."""
    return [
        name
        for name, method in inspect.getmembers(test_case)
        if name.startswith("test_") and hasattr(method, "pytestmark")
    ]


def run(test_case, name, **attributes):
    instance = test_case()
    vars(instance).update(attributes)
    instance.setup_method()
    method = getattr(instance, name)
    for count in (1, 3):
        values = {"n_points": count, "n_times": count, "n_reps": 2, "atol": 1e-10}
        method(**{key: values[key] for key in inspect.signature(method).parameters})


@pytest.mark.parametrize("case", cases(ComplexVectorSpaceOpenSetTestCase))
@pytest.mark.parametrize("name", [*SPACES, "autoregressive"])
def test_space(name, case):
    space = SPACES[name](3) if name in SPACES else sm.AutoregressiveSpace(3, 2)
    generator = EmbeddedSpaceRandomDataGenerator(space)
    run(ComplexVectorSpaceOpenSetTestCase, case, space=space, data_generator=generator)


@pytest.mark.parametrize("case", cases(ComplexRiemannianMetricTestCase))
@pytest.mark.parametrize("name", [*ALL, *NEWEST])
def test_metric(name, case):
    for pattern, metrics, reason in SKIPS:
        if pattern in case and (not metrics or name.split("-")[-1] in metrics):
            pytest.skip(reason)
    run(ComplexRiemannianMetricTestCase, case, space=make(name, 3))


@pytest.mark.parametrize("case", cases(DiffeoTestCase))
@pytest.mark.parametrize(
    ("diffeo", "source", "target"),
    [
        (sm.CayleyMap, "upper", "poincare"),
        (sm.PoincareToKlein, "poincare", "klein"),
        (sm.PoincareToKlein, "poincare_full", "klein_full"),
    ],
)
def test_diffeo(diffeo, source, target, case):
    spaces = {"space": SPACES[source](3), "image_space": SPACES[target](3)}
    run(DiffeoTestCase, case, diffeo=diffeo(), **spaces)
