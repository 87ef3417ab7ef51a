"""Files as BART and the ISMRMRD library write them."""

import shutil
from pathlib import Path

import ismrmrd
import numpy as np
import pytest
from numpy.testing import assert_allclose

import glmimaging as gi
from glmimaging.cli import main
from glmimaging.io.ismrmrd import read_raw_scan
from tests.support.instruments import centred_fft, coil_maps, complex_noise, exact_sum, head, radial
from tests.support.plans import plan_of, run_of

# bart traj -r -G -x 32 -y 19, scaled by 0.5; bart phantom -x 16 -s 2; bart nufft -s. BART 0.8.
BART = Path(__file__).parents[1] / "io/fixtures/bart"
SCALE = 16  # the exact transform, unlike the quick one, is not divided by the side
SHAPE = (24, 20)
SEEN = coil_maps(3, SHAPE) * head(24)[:, 2:-2]
SPOKES = radial(31, SHAPE)
KSPACE = exact_sum(SEEN, SPOKES) + complex_noise((3, *SPOKES.shape[:2]), 2)


def space(name, matrix, millimetres):
    def numbers(values):
        return "".join(f"<{a}>{n}</{a}>" for a, n in zip("xyz", values, strict=True))

    sizes, lengths = numbers(matrix), numbers(np.multiply(matrix, millimetres))
    parts = f"<matrixSize>{sizes}</matrixSize><fieldOfView_mm>{lengths}</fieldOfView_mm>"
    return f"<{name}>{parts}</{name}>"


def write(readouts, kind="radial", encoded=(40, 24, 1), wanted=(20, 24, 1), limits=""):
    spaces = space("encodedSpace", encoded, (2, 3, 5)) + space("reconSpace", wanted, (2, 3, 5))
    header = (
        '<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><encoding>'
        f"{spaces}<encodingLimits>{limits}</encodingLimits><trajectory>{kind}</trajectory>"
        "</encoding></ismrmrdHeader>"
    )
    with ismrmrd.File("scan.h5", "w") as file:
        file["dataset"].acquisitions = readouts
    with ismrmrd.Dataset("scan.h5") as dataset:
        dataset.write_xml_header(header.encode())
    return Path("scan.h5")


def readout(values, path=None, flag=None, counters=(), **fields):
    made = ismrmrd.Acquisition.from_array(values.astype("c8"), path, **fields)
    for name, value in dict(counters).items():
        setattr(made.idx, name, value)
    if flag:
        made.set_flag(flag)
    return made


def spokes(kspace=KSPACE, paths=SPOKES[..., ::-1], **counters):
    return [
        readout(kspace[:, n], path.astype("f4"), counters=counters) for n, path in enumerate(paths)
    ]


def test_barts_trajectory_means_what_it_does_to_bart():
    image, maps = gi.read(BART / "image.cfl").data, np.ones((2, 16, 16))
    run = run_of(
        BART / "kspace.cfl",
        "mri",
        trajectory=BART / "trajectory.cfl",
        coil_maps=maps,
        prepare=False,
        insist=True,
    )
    exact = SCALE * exact_sum(image, run.plan.trajectory)
    assert np.linalg.norm(run.data.data - exact) < 1e-4 * np.linalg.norm(exact)


def test_the_command_takes_barts_pair_of_files():
    shutil.copytree(BART, ".", dirs_exist_ok=True)
    truth = SCALE * np.linalg.norm(gi.read("image.cfl").data, axis=0)
    flags = f"--sigma {0.01 * truth.max()} --prior tv --samples 8 --burn-in 2 --report png"
    assert main(["mri", "kspace.cfl", "--trajectory", "trajectory.cfl", *flags.split()]) == 0
    assert np.linalg.norm(gi.read("out/mean.tif").data - truth) < 0.4 * np.linalg.norm(truth)


def test_a_picture_is_simulated_along_a_trajectory():
    run = run_of(
        abs(head(24)), "mri", trajectory=radial(9, (1, 1), 48).T, simulate=True, sigma=1e-6
    )
    assert_allclose(run.data.data.T, exact_sum(abs(head(24)), radial(9, (24, 24))), atol=1e-4)


@pytest.mark.parametrize(
    "unit", [1, 1 / np.array(SHAPE), 2 * np.pi / np.array(SHAPE), 77 / np.array(SHAPE)]
)
def test_ismrmrd_off_the_grid_in_any_unit(unit):
    weights = np.linalg.norm(SPOKES, axis=-1, keepdims=True)
    scan = read_raw_scan(
        write(spokes(paths=np.concatenate([(unit * SPOKES)[..., ::-1], weights], -1)))
    )
    assert_allclose(scan.trajectory, SPOKES, atol=1e-4)
    assert_allclose(scan.kspace.data, KSPACE, rtol=1e-5)


def test_a_scan_of_the_noise_sets_it_and_other_readouts_are_left_out():
    noise = readout(
        complex_noise((1, 2000), 1), None, ismrmrd.ACQ_IS_NOISE_MEASUREMENT, sample_time_us=9
    )
    navigator = readout(KSPACE[:1, 0], None, ismrmrd.ACQ_IS_NAVIGATION_DATA)
    readouts = spokes(KSPACE[:1])
    for each in readouts:
        each.sample_time_us, each.discard_pre = 1, 2
    plan = plan_of(write([noise, navigator, *readouts]), "mri")
    assert plan.sigma == pytest.approx(3, rel=0.05)
    assert (plan.shape, plan.pixel_size, plan.pixel_unit) == (SHAPE, (3, 2), "mm")
    assert_allclose(plan.trajectory, SPOKES[:, 2:], atol=1e-4)


def test_slices_are_stacked_and_frames_are_picked():
    rows = [spokes(KSPACE * (1 + s + 2 * r), slice=s, repetition=r) for s, r in np.ndindex(2, 2)]
    path = write([each for row in rows for each in row])
    assert_allclose(read_raw_scan(Path("scan.h5:1")).kspace.data[:, 1], 4 * KSPACE, rtol=1e-5)
    with pytest.warns(UserWarning, match="not those up to scan.h5:1"):
        assert plan_of(path, "mri").shape == (2, *SHAPE)
    with pytest.raises(ValueError, match="numbered from 0 to 1"):
        read_raw_scan(Path("scan.h5:2"))


def test_a_stack_of_stars_becomes_slices():
    slices = KSPACE[:, None] * np.array([1, 2j, 3, -1])[:, None, None]
    partitions = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(slices, 1), axis=1, norm="ortho"), 1)
    rows = [each for n in range(4) for each in spokes(partitions[:, n], kspace_encode_step_2=n)]
    sizes = {"encoded": (40, 24, 4), "wanted": (20, 24, 4)}
    assert_allclose(read_raw_scan(write(rows, **sizes)).kspace.data, slices, atol=1e-2)
    with pytest.raises(ValueError, match="every partition"):
        read_raw_scan(write(rows[31:], **sizes))


def test_ismrmrd_on_the_grid_with_oversampling_averages_and_missing_lines():
    wide = centred_fft(np.pad(SEEN, [(0, 0), (0, 0), (10, 10)])) * 2**0.5
    limits = "<kspace_encoding_step_1><center>8</center></kspace_encoding_step_1>"
    rows = [
        readout(wide[:, line] * gain, counters={"kspace_encode_step_1": line - 4}, center_sample=20)
        for line in range(4, 24)
        for gain in (0.5, 1.5)
    ]
    scan = read_raw_scan(path := write(rows, "cartesian", limits=limits))
    assert_allclose(
        scan.kspace.data, 2**0.5 * centred_fft(SEEN) * (np.arange(24)[:, None] >= 4), atol=1e-2
    )
    assert plan_of(path, "mri", sigma=1).pixel_size == (3, 2)


@pytest.mark.parametrize(
    ("kind", "counters", "cause"),
    [
        ("spiral", {}, "holds no trajectory for them; pass trajectory"),
        ("cartesian", {"kspace_encode_step_1": 24}, "outside the encoded matrix"),
    ],
)
def test_refusals(kind, counters, cause):
    with pytest.raises(ValueError, match=cause):
        plan_of(write([readout(KSPACE[:, 0, :40], counters=counters)] * 2, kind), "mri")


def test_a_wrong_trajectory_is_refused_by_name_after_preparing():
    with pytest.raises(gi.Mistake, match="does not match trajectory"):
        plan_of(KSPACE, "mri", trajectory=radial(31, SHAPE, turn=1.94))
