"""Converts a .mat file's arrays, as a script: a damaged file can crash scipy's compiled reader.

Its arguments are the file, a folder for the arrays, and the most entries that may be unpacked. It
prints each array's name, and saves it under its place in that list. It imports nothing of ours.
"""

import math
import sys


def convert(path: str, folder: str, most_entries: str) -> None:
    import numpy as np
    import scipy.sparse as sp
    from scipy.io import loadmat, whosmat

    entries = sum(math.prod(shape) for _, shape, kind in whosmat(path) if kind != "sparse")
    if entries > float(most_entries):
        sys.exit(f"its {entries:.3g} entries are past the limit on memory")
    variables = [(name, x) for name, x in loadmat(path).items() if not name.startswith("__")]
    for index, (name, x) in enumerate(item for item in variables if item[1].dtype.kind in "biufc"):
        if sp.issparse(x):
            x = sp.csc_array(x)
            x.check_format(full_check=True)
            sp.save_npz(f"{folder}/{index}.npz", x, compressed=False)
        else:
            np.savez(f"{folder}/{index}.npz", x)
        print(ascii(name)[1:-1])


if __name__ == "__main__":
    try:
        convert(*sys.argv[1:])
    except NotImplementedError:
        sys.exit("it has MATLAB's format 7.3; save it with the option '-v7'")
    except Exception as error:
        sys.exit(f"it is damaged ({error}); save it again")
