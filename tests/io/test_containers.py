"""Matrix Market, MAT, HDF5 and netCDF files give what their own libraries give."""

import struct

import h5py
import numpy as np
import pytest
from scipy import io, sparse

from noisyop import InputError
from noisyop.io.frequency_response import read_response
from noisyop.io.read import read

K = np.array([[0.5, 1.25, 3.5], [2.5, 0.0, 1.5], [4.5, 6.5, 0.25]])
BANNER = "%%MatrixMarket matrix "


def matrix(source):
    return read(str(source), "matrix").values


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("values", [K[:2], K + K.T, K - K.T, (4 * K).astype(int)], ids=range(4))
def test_matrix_market_as_scipy_writes_it(values, form, tmp_path):
    io.mmwrite(path := tmp_path / "a.mtx", form(values))
    np.testing.assert_array_equal(matrix(path), values)


def test_a_hermitian_matrix_market_file(tmp_path):
    values = np.kron(K + K.T + 1j * (K - K.T), np.eye(2))
    io.mmwrite(path := tmp_path / "a.mtx", sparse.coo_array(values))
    np.testing.assert_array_equal(read_response(str(path)).values, values)


@pytest.mark.parametrize("tokens", ["1.5d-03\n0.25", "1,5E-03\n0,25", "1.5-003 .25 % both"])
def test_every_token_is_read_whole(tokens, saved):
    assert matrix(saved(f"{BANNER}array real general\n1 2\n{tokens}\n")).tolist() == [
        [1.5e-3, 0.25]
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("array real symmetric\n2 2\n1\n2\n", "holds 2 numbers, where its header calls for 3"),
        ("array real general\n1 1\n1\n2\n", "holds 2 numbers"),
        ("coordinate real general\n2 2 2\n1 1 1\n", "holds 3 numbers"),
        ("array real general\n1 2\n1.5\n2.5x\n", "line 4: '2.5x' is not a number"),
        ("coordinate real general\n2 2 2\n1 1 1\n0 1 1\n", "line 4: the entry lies outside"),
        ("coordinate real symmetric\n2 2 2\n2 1 1\n1 2 1\n", "line 4: a symmetric file lists one"),
        ("array real\n1 1\n1\n", "banner"),
    ],
)
def test_a_faulty_matrix_market_file(content, message, saved):
    with pytest.raises(InputError, match=message):
        matrix(saved(BANNER + content))


def matlab_string():
    """A variable of MATLAB's class string, which SciPy cannot write."""

    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    reference = flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"")
    reference += element(6, struct.pack("<I", 0xDD000000))
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    return element(14, flags(17) + names + element(14, reference))


@pytest.mark.parametrize("strings", [0, 2])
def test_mat_files_with_structs_cells_and_strings(strings, tmp_path):
    runs = np.array([(K,), (2 * K,)], dtype=[("K", object)])
    cell = np.array(["text", sparse.csc_array(3 * K)], dtype=object)
    content = {"data": {"inner": {"K": K}, "unit": "cm"}, "runs": runs, "c": cell, "plain": 4 * K}
    io.savemat(path := tmp_path / "a.mat", content)
    path.write_bytes(path.read_bytes() + strings * matlab_string())
    for factor, name in enumerate(["data.inner.K", "runs(2).K", "c{2}", "plain"], 1):
        np.testing.assert_array_equal(matrix(f"{path}:{name}"), factor * K)


def test_cells_and_struct_arrays_of_version_73(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w") as file:
        for name, values in {"#refs#/a": K.T, "#refs#/b": 2 * K.T}.items():
            file.create_dataset(name, data=values).attrs["MATLAB_class"] = "double"
        references = [[file["#refs#/a"].ref], [file["#refs#/b"].ref]]
        file.create_dataset("runs/K", data=references, dtype=h5py.ref_dtype)
        file.create_dataset("c", data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = (
            "cell"
        )
    np.testing.assert_array_equal(matrix(f"{path}:runs(2).K"), 2 * K)
    np.testing.assert_array_equal(matrix(f"{path}:c{{1}}"), K)


def test_hdf5_links(tmp_path):
    with h5py.File(home := tmp_path / "home.h5", "w") as file:
        file["entry/K"] = K
        file["hard"], file["soft"] = file["entry/K"], h5py.SoftLink("/entry/K")
        file["entry/up"], file["circle"] = file["/"], h5py.SoftLink("/circle")
        file["lost"] = h5py.ExternalLink("absent.h5", "K")
    with h5py.File(outer := tmp_path / "outer.h5", "w") as file:
        file["K"] = h5py.ExternalLink("home.h5", "entry/K")
    for source in (home, f"{home}:hard", f"{home}:soft", f"{home}:entry/up/entry/K", outer):
        np.testing.assert_array_equal(matrix(source), K)
    assert home in read(str(outer), "matrix").linked
    with pytest.raises(InputError, match=r"link to absent\.h5:K"):
        matrix(f"{home}:lost")


def test_a_virtual_dataset_needs_its_sources(tmp_path):
    with h5py.File(tmp_path / "part.h5", "w") as file:
        file["K"] = K
    layout = h5py.VirtualLayout(K.shape, float)
    layout[:] = h5py.VirtualSource("part.h5", "K", K.shape)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("K", layout)
    np.testing.assert_array_equal(matrix(path), K)
    h5py.File(tmp_path / "part.h5", "w").close()
    with pytest.raises(InputError, match=r"part\.h5, which lacks K"):
        matrix(path)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"part\.h5, which is not there"):
        matrix(path)


def netcdf_4(path, stored, attributes):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = "version=2"
        file.create_dataset("g", data=stored).attrs.update(attributes)
        file.create_dataset("t", data=[2.0, 4.0, 6.0]).make_scale("t")
        file["g"].dims[0].attach_scale(file["t"])


def netcdf_3(path, stored, attributes):
    with io.netcdf_file(path, "w") as file:
        file.createDimension("t", 3)
        file.createVariable("t", "d", ("t",))[:] = [2, 4, 6]
        variable = file.createVariable("g", stored.dtype, ("t",))
        variable[:] = stored
        for name, value in attributes.items():
            setattr(variable, name, value)


@pytest.mark.parametrize("write", [netcdf_3, netcdf_4])
def test_netcdf_is_unpacked_and_its_missing_values_refused(write, tmp_path):
    path, stored = tmp_path / "a.nc", np.array([4, -2, 8], "i2")
    write(path, stored, {"scale_factor": 0.25, "add_offset": 10.0, "_FillValue": np.int16(-1)})
    loaded = read(str(path), "series")
    assert (loaded.values.tolist(), loaded.step) == ([11, 9.5, 12], 2)
    write(path, stored, {"_Unsigned": "true"})
    assert read(str(path), "series").values.tolist() == [4, 65534, 8]
    for values, attributes in [
        (stored, {"_FillValue": np.int16(-2), "scale_factor": 0.25}),
        (stored, {"missing_value": np.array([7, -2], "i2")}),
        (stored, {"valid_range": np.array([0, 9], "i2")}),
        (np.array([1, 9.969209968386869e36, 2], "f4"), {}),
    ]:
        write(path, values, attributes)
        with pytest.raises(InputError, match=r"missing value .* at index \[1\]"):
            read(str(path), "series")
