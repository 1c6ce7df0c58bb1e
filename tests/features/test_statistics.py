import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from fedts.features.statistics import FEATURES, describe

# Box and Jenkins's airline passengers, and Durbin and Koopman's users of an internet server.
AIR = """112 118 132 129 121 135 148 148 136 119 104 118 115 126 141 135 125 149 170 170 158 133 114
140 145 150 178 163 172 178 199 199 184 162 146 166 171 180 193 181 183 218 230 242 209 191 172 194
196 196 236 235 229 243 264 272 237 211 180 201 204 188 235 227 234 264 302 293 259 229 203 229 242
233 267 269 270 315 364 347 312 274 237 278 284 277 317 313 318 374 413 405 355 306 271 306 315 301
356 348 355 422 465 467 404 347 305 336 340 318 362 348 363 435 491 505 404 359 310 337 360 342 406
396 420 472 548 559 463 407 362 405 417 391 419 461 472 535 622 606 508 461 390 432"""
WWW = """88 84 85 85 84 85 83 85 88 89 91 99 104 112 126 138 146 151 150 148 147 149 143 132 131 139
147 150 148 145 140 134 131 131 129 126 126 132 137 140 142 150 159 167 170 171 172 172 174 175 172
172 174 174 169 165 156 142 131 121 112 104 102 99 99 95 88 84 84 87 89 88 85 86 89 91 91 94 101 110
121 135 145 149 156 165 171 175 177 182 193 204 208 210 215 222 228 226 222 220"""
ORACLE = json.loads(Path(__file__).with_name("tsfeatures.json").read_text())["blocks"]


def named(samples):
    return dict(zip(FEATURES, describe(np.array([samples], float))[0], strict=True))


def test_the_values_that_r_publishes_for_air_passengers():
    published = {
        "x_acf1": 0.9480, "x_acf10": 5.6701, "diff1_acf1": 0.3029, "diff1_acf10": 0.4088,
        "diff2_acf1": -0.1910, "diff2_acf10": 0.2508, "x_pacf5": 0.9671, "diff1x_pacf5": 0.2122,
        "diff2x_pacf5": 0.2477, "crossing_points": 7, "flat_spots": 18, "nonlinearity": 0.4239,
        "arch_stat": 0.9172, "entropy": 0.2961,
    }  # fmt: skip
    found = named(AIR.split())
    assert {name: round(found[name], 4) for name in published} == published


def test_the_trend_features_that_r_publishes_for_www_usage():
    published = {
        "trend": 0.985, "spike": 3.01e-8, "linearity": 4.45, "curvature": 1.10, "e_acf1": 0.774
    }  # fmt: skip
    found = named(WWW.split())
    assert {name: float(f"{found[name]:.3g}") for name in published} == published


@pytest.mark.parametrize("block", ORACLE, ids=lambda block: len(block["samples"]))
def test_the_values_of_pypi_tsfeatures(block):
    found, expected = named(block["samples"]), block["features"]
    assert len(expected) == 15
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7)


def test_the_papers_own_features():
    x = np.random.default_rng(0).gamma(2, size=25)
    expected = [x.mean(), x.var(), x[-1] - x[-2], x[-1], stats.skew(x), stats.kurtosis(x) + 3]
    assert len(set(FEATURES)) == 28
    assert_allclose(describe(x[None])[0, :6], expected)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("n", [*range(1, 15), 20, 25, 26, 61])
def test_awkward_blocks_have_finite_features_whatever_their_units_and_neighbours(n):
    rng, time = np.random.default_rng(n), np.arange(n, dtype=float)
    blocks = np.stack(
        [0 * time, 0 * time + 0.1, time, time**2, time % 2, time == n // 2, rng.normal(size=n)]
    )
    found = describe(blocks)
    assert np.isfinite([found, describe(blocks * 1e300), describe(blocks * 1e-300)]).all()
    assert_allclose(describe(blocks * 37.3 + 5)[:, 4:], found[:, 4:], atol=1e-5)
    assert_allclose(np.vstack([describe(block[None]) for block in blocks]), found, atol=1e-9)


def test_a_constant_block_has_a_level_and_nothing_else():
    found = {name: value for name, value in named([0.1] * 30).items() if value}
    assert found == {"mean": 0.1, "last": 0.1, "flat_spots": 30}


def test_gaps_are_filled_from_their_own_block():
    blocks = np.array([[1, np.nan, 3, 8, np.nan], [np.nan] * 5, [9, 1, 9, 1, 9]])
    before, found = blocks.copy(), describe(blocks)
    assert found[0, 0] == 4
    assert_allclose(found[0, 1:], describe(np.array([[1.0, 2, 3, 8, 8]]))[0, 1:])
    assert np.isnan(found[1]).all()
    assert_array_equal(blocks, before)
