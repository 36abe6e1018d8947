"""Says what is wrong when a user's file has taken the name of one of the packages."""

from importlib.util import find_spec

for _name in ("circuit",):
    _found = find_spec(_name)
    if _found and _found.origin and _found.submodule_search_locations is None:
        raise ImportError(
            f"your file {_found.origin} hides otoclab's package {_name!r}, because Python looks "
            f"beside a script first; rename it, for example to my_{_name}.py"
        )
