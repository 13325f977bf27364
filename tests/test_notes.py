import copy
import json
import pickle

from due_core.notes import Caution, restore_notes


def test_a_warning_keeps_its_type_and_text_when_copied_or_stored():
    note = Caution("warning: quoted from a file")
    copies = [pickle.loads(pickle.dumps(note)), copy.copy(note), copy.deepcopy(note)]
    copies += restore_notes(json.loads(json.dumps([note])))
    for other in copies:
        assert isinstance(other, Caution)
        assert other == "warning: warning: quoted from a file"
        assert other.text == "warning: quoted from a file"
