import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close, dense

import otoclab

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
        ("x,y\n1,2\n3,4", "header"),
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
