"""Study files: reading, overriding, evaluating and writing them."""

from otoclab._studies._builder import Builder
from otoclab._studies._files import prepare_folder, write_atomically
from otoclab._studies._init import write_study
from otoclab._studies._spec import BUILT_IN, Spec, located, read_spec
from otoclab._studies._study import Study, StudyLike, as_study, build, no_time_step, study
from otoclab._studies._systems import (
    System,
    as_system_or_study,
    own_length,
    require_its_partner,
    sites_of,
    study_of,
    with_a_way_back,
)
from otoclab._studies._text import decode_text
from otoclab._studies._values import key_of
