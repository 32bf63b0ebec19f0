import numpy as np
import pandas as pd
import pytest
from scipy import io

from noisyop import InputError
from noisyop.io.frequency_response import read_response

W = np.linspace(0, 500, 33)
H = np.exp(-0.02j * W) / (1 + (W / 150) ** 2)
SIZE, ANGLE = np.abs(H), np.angle(H)
SD = np.hypot(0.01 * SIZE, 0.02 * SIZE)  # 1% along H, and 0.02 rad across it


@pytest.mark.parametrize(
    ("columns", "sd"),
    [
        ({"f": W, "H": H}, None),
        ({"f": W, "H": H, "sd": SD}, SD),
        ({"Freq (Hz)": W, "Im(H)": H.imag, "Re(H)": H.real}, None),
        ({"f": W, "real": H.real, "imag": H.imag, "u_real": 0.6 * SD, "u_imag": 0.8 * SD}, SD),
        ({"f": W, "amplitude": SIZE, "phase": ANGLE}, None),
        ({"f": W, "amplitude": SIZE, "phase": np.degrees(ANGLE)}, None),
        ({"f": W, "amplitude": SIZE, "phase/rad": np.unwrap(ANGLE)}, None),
        ({"f": W, "abs": SIZE, "sd": 0.01 * SIZE, "arg": ANGLE, "sd.1": 0.02}, SD),
        (
            {
                "Frequency": W,
                "Gain [dB]": 20 * np.log10(SIZE),
                "u(gain) [%]": 1.0,
                "Phase (°)": np.degrees(ANGLE),
                "u(phase)": np.degrees(0.02),
            },
            SD,
        ),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_a_response_as_laboratories_deliver_it(columns, sd, saved):
    response = read_response(saved(pd.DataFrame(columns).to_csv(index=False)))
    np.testing.assert_allclose(response.values, H)
    np.testing.assert_allclose(response.frequency, W)
    assert response.sd is None if sd is None else np.allclose(response.sd, sd)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", lambda path: np.save(path, H)),
        ("a.npy", lambda path: np.save(path, np.c_[W, H])),
        ("a.txt", lambda path: np.savetxt(path, H)),
        ("a.mat", lambda path: io.savemat(path, {"H": H})),
        ("a.npz", lambda path: np.savez(path, f=W, H=H)),
        ("a.npz", lambda path: np.savez(path, f=W, amplitude=SIZE, phase=ANGLE)),
    ],
)
def test_a_response_as_programs_save_it(name, write, tmp_path):
    write(tmp_path / name)
    np.testing.assert_allclose(read_response(str(tmp_path / name)).values, H)


def test_columns_without_names_are_never_guessed(tmp_path):
    np.savetxt(path := tmp_path / "a.txt", np.c_[W, SIZE, np.unwrap(ANGLE)])
    with pytest.raises(InputError, match="Say what each column is"):
        read_response(str(path))
    with pytest.raises(InputError, match="degrees or in unwrapped radians"):
        read_response(f"{path}:frequency,amplitude,phase")
    np.testing.assert_allclose(read_response(f"{path}:frequency,amplitude,radians").values, H)
