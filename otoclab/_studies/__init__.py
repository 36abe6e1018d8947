"""Study files: reading, overriding, evaluating and writing them."""

from otoclab._studies._files import prepare_folder, write_atomically
from otoclab._studies._init import write_study
from otoclab._studies._spec import Spec, located, read_spec
from otoclab._studies._study import Builder, Study, StudyLike, as_study, build, study
from otoclab._studies._text import decode_text

__all__ = [
    "Builder",
    "Spec",
    "Study",
    "StudyLike",
    "as_study",
    "build",
    "decode_text",
    "located",
    "prepare_folder",
    "read_spec",
    "study",
    "write_atomically",
    "write_study",
]
