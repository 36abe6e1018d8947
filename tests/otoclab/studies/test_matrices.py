import pickle
from pathlib import Path

import numpy as np
import pytest
import qutip
import scipy.sparse as sp
from support import assert_close, dense

import otoclab
from otoclab._studies._matrices import read_array

MATRIX = np.array([[0.5, 1 + 2j], [-3j, -4e-3]])


def read(name):
    return dense(otoclab.study("qubit", a={"file": name}).a)


def test_binary_files_and_numpys_text():
    np.save("a.npy", MATRIX)
    sp.save_npz("csc.npz", sp.csc_matrix(MATRIX))
    sp.save_npz("coo.npz", sp.coo_array(MATRIX))
    np.savetxt("a.txt", MATRIX)
    np.savetxt("a.csv", MATRIX, delimiter=",")
    for name in ("a.npy", "csc.npz", "coo.npz", "a.txt", "a.csv"):
        assert_close(read(name), MATRIX, 0)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,1+2j\n-3j,-4e-3\n",
        "0.5 + 0.0im\t1.0 + 2.0im\n-0.0 - 3.0im\t-0.004 + 0.0im\n",
        "2×2 Matrix{ComplexF64}:\n 0.5+0.0im  1.0+2.0im\n 0.0-3.0im  -0.004+0.0im\n",
        "ComplexF64[0.5 + 0.0im 1.0 + 2.0im; 0.0 - 3.0im -0.004 + 0.0im]",
        "1/2,1 + 2*I\n-3*I,-4.*^-3\n",
        "{{1/Sqrt[4], (2 + 4*I)/2},\n {-3*I, -1/250}}",
        "# name: a\n# type: complex matrix\n (0.5,0) (1,2)\n (0,-3) (-0.004,0)\n",
        "# type: sparse complex matrix\n# rows: 2\n# columns: 2\n"
        "1 1 (0.5,0)\n2 1 (0,-3)\n1 2 (1,2)\n2 2 (-0.004,0)\n",
        " (5.0D-01,0.0D+00) (1.0D+00, 2.0d0)\n (0.0D+00,-3.0D+00) (-4.0D-03,0.0D+00)\n",
        "My operator, in MHz\n0.5 1+2j\n-3j -4.0D-03\n",
        "x,y\n0.5,1+2j\n-3j,-4e-3\n",
        "0,1\n0.5,1+2j\n-3j,-4e-3\n",
        ",0,1\n0,(0.5+0j),(1+2j)\n1,-3j,(-0.004+0j)\n",
        "\t0\t1\n0\t(0.5+0j)\t(1+2j)\n1\t-3j\t(-0.004+0j)\n",
        "Run 3,,\nstate,up,down\nup,0.5,1+2j\ndown,-3j,-4e-3\n",
        "0.5, 1+2i\r\n-3i, -0.004\r\n\r\n",
        "sep=;\n0.5;1 + 2i;\n0-3i;-4E-03;\n;;\n",
        '"0.5"\t"1+2I"\n"−3*I"\t"−0.004"',
        "# from MATLAB\n  0.50 + 0.00i   1.00 + 2.00i\n  0.0000 - 3.0000i  -0.0040 + 0.0000i",
    ],
)
def test_text(text, encoding):
    Path("a.csv").write_bytes(text.encode(encoding))
    assert_close(read("a.csv"), MATRIX, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5;1\n1;0,5", "line 1: .*decimal comma"),
        ("0,5,1,0\n1,0,0,5", "decimal comma"),
        ("1,(2.5)\n3,4", "negative numbers in brackets"),
        ("1,2\n3", "line 2 has 1 entries"),
        ("1,2\n3,4\n5,6", "square"),
        (",a,b\nb,1,2\na,3,4", "different orders"),
        (",0,1\n5,1,2\n7,3,4", "header"),
        ("1,2x,3\n0,5,6\n1,8,9", "'2x' is not a number"),
        ("1;(1,5)\n2;3", "decimal comma"),
        ("1/2/2020,1\n1,0", "not a number"),
        ("1 2\n3 0.1000-100", "line 2: .*not a number"),
        ("1 2\n3 nan", "NaN"),
        ("1 0 0\n0 1 0\n0 0 1", r"shape \(2, 2\)"),
        ("", "no numbers"),
    ],
)
def test_faulty_text(text, message):
    Path("a.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read("a.csv")


class Tripwire:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    objects = np.array([Tripwire()], dtype=object)
    np.save("objects.npy", objects)
    np.savez("objects.npz", format=objects)
    Path("plain.npy").write_bytes(pickle.dumps(Tripwire()))
    for name in ("objects.npy", "objects.npz", "plain.npy"):
        with pytest.raises(ValueError, match="never loaded"):
            read(name)
    assert not Path("unpickled").exists()


def test_damaged_and_missing_files():
    np.save("a.npy", MATRIX)
    sp.save_npz("a.npz", sp.csr_array(MATRIX))
    for name in ("a.npy", "a.npz"):
        Path(name).write_bytes(Path(name).read_bytes()[:-30])
        with pytest.raises(ValueError, match=f"cannot read {name}"):
            read(name)
    with pytest.raises(ValueError, match="there is no file"):
        read("absent.npy")


def test_a_qutrit_study_finds_its_files_beside_it():
    Path("project").mkdir()
    np.save("project/h.npy", [[0, 1j, 0], [-1j, 0, 2], [0, 2, 1]])
    np.savetxt("project/j.txt", np.diag([1, 0, -0.5]))
    h, j = '{ file = "h.npy" }', '{ file = "j.txt" }'
    Path("project/s.toml").write_text(f"hamiltonian = {h}\njumps = {j}\na = {h}\nb = {j}\ntime = 1")
    study = otoclab.study("project/s.toml")
    assert (study.model.dim, study.converge().verdict) == (3, "converged")


@pytest.mark.parametrize("form", [np.asarray, sp.csc_array])
def test_matlab_and_matrix_market(form):
    from scipy.io import mmwrite, savemat

    savemat("one.mat", {"a": form(MATRIX), "rate": 2.0})
    savemat("old.mat", {"a": form(MATRIX)}, format="4")
    savemat("two.mat", {"h": np.eye(2), "a": form(MATRIX)}, do_compression=True)
    mmwrite("a.mtx", form(MATRIX))
    Path("a.mtx").rename("a.txt")
    for name in ("one.mat", "old.mat", "a.txt"):
        assert_close(read(name), MATRIX, 0)
    assert_close(dense(otoclab.study("qubit", a={"file": "two.mat", "name": "a"}).a), MATRIX, 0)
    with pytest.raises(ValueError, match=r"2 matrices \(h, a\)"):
        read("two.mat")


def test_spin_one_from_matrix_market_is_not_its_table_of_indices():
    from scipy.io import mmwrite

    sz, sx = (qutip.jmat(1, axis).full().real for axis in "zx")
    for name, matrix in {"h": sz @ sz + sx, "j": sz / 2, "z": sz}.items():
        mmwrite(f"{name}.mtx", sp.coo_array(matrix))
    keys = {"hamiltonian": "h", "jumps": "j", "a": "z", "b": "z"}
    lines = [f'{key} = {{ file = "{name}.mtx" }}' for key, name in keys.items()]
    Path("s.toml").write_text("\n".join([*lines, "time = 1"]))
    assert_close(otoclab.study("s.toml").converge().extrapolated, 0.221936275, 1e-8)


def market(text):
    Path("a.mtx").write_text("%%MatrixMarket matrix " + text.replace("; ", "\n"))
    return read("a.mtx")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("array real general; % a note; 2 2; 5.0D-01; 1/2; -3; 1d1", [[0.5, -3], [0.5, 10]]),
        (
            "coordinate complex hermitian; 2 2 2; 1 1 2 0; 1 2 1/4 1",
            [[2, 0.25 + 1j], [0.25 - 1j, 0]],
        ),
        ("coordinate integer general; 2 2 2; 2 1 3; 2 1 1.0", [[0, 0], [4, 0]]),
        ("coordinate pattern symmetric; 2 2 1; 2 1", [[0, 1], [1, 0]]),
        ("coordinate real general; 2 2 0", [[0, 0], [0, 0]]),
    ],
)
def test_matrix_market_as_people_write_it(text, expected):
    assert_close(market(text), expected, 0)


@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_every_symmetry_of_matrix_market_as_scipy_writes_it(form):
    from scipy.io import mmwrite

    x = np.arange(9).reshape(3, 3) ** 2 + 1j * np.arange(9).reshape(3, 3)
    for matrix in (x, x + x.T, x - x.T, x + x.conj().T, x.real.astype(int)):
        mmwrite("a.mtx", form(matrix))
        assert_close(dense(read_array(Path("a.mtx"))), matrix, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("coordinate real general; 2 2 1; 1 1 0,25", "line 3: .*decimal comma"),
        ("coordinate real general; 2 2 1; 1 1 0.5 2", "line 3: the header says real"),
        ("coordinate complex general; 2 2 1; 1 1 0.5", "line 3: the header says complex"),
        ("coordinate integer general; 2 2 1; 1 1 0.5", "line 3: .*change it to real"),
        ("coordinate real symmetric; 2 2 2; 1 2 1; 2 1 1", "line 4: .*one triangle"),
        ("coordinate complex hermitian; 2 2 1; 1 1 1 1", "line 3: .*diagonal"),
        ("coordinate real general; 2 2 1; 0 1 1", "line 3: an index"),
        ("coordinate real general; 2 2 1; 1 1 1; 2 2 1", "line 2: .*the file has 2"),
        ("array real general; 2 2; 1; 2; 3", "line 2: .*cut short"),
        ("array real symmetric; 2 2; 1; 2; 2; 3", "line 2: .*has 3 lines"),
        ("array real general; 2 2; 1; 2; 3; 1+2j", "line 6: .*not a number"),
        ("array real", "line 1"),
    ],
)
def test_faulty_matrix_market(text, message):
    with pytest.raises(ValueError, match=f"cannot read a.mtx: {message}"):
        market(text)


def test_a_damaged_mat_file_is_bad_input(cli):
    from scipy.io import savemat

    savemat("a.mat", {"a": MATRIX})
    whole = Path("a.mat").read_bytes()
    # Byte 176 is the type of the entries, and scipy's reader crashes on one that it does not know.
    for damaged in (
        whole[:176] + b"\x00" + whole[177:],
        whole[:144] + b"\x63" + whole[145:],
        whole[:150],
    ):
        Path("a.mat").write_bytes(damaged)
        status, _, err = cli("run", "qubit", "--set", 'a={file="a.mat"}')
        assert (status, "a.mat: it is damaged" in err) == (2, True)
