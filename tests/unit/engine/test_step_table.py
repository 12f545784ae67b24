import random

from stepwell.api.run import StepPhase
from stepwell.engine.state.step import StepState
from stepwell.engine.state.step_table import StepTable


def test_it_orders_as_a_dict_would_and_a_copy_never_changes_its_source():
    chance, table, plain, kept = random.Random(1), StepTable(), {}, []
    for seq in range(1, 4000):
        name, step = str(chance.randrange(1500)), StepState(phase=StepPhase.RUNNING, seq=seq)
        table = table.fork()
        table.put(name, step)
        plain.pop(name, None)
        plain[name] = step
        if seq % 300 == 0:
            kept.append((table, dict(plain), seq))
    for table, plain, seq in kept:
        assert (list(table.items()), len(table)) == (list(plain.items()), len(plain))
        assert list(table.changed_after(seq - 700)) == [
            each for each in reversed(plain.items()) if each[1].seq > seq - 700
        ]
