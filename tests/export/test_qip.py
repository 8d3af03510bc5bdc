import numpy as np
import pytest
from qutip_qip.circuit import QubitCircuit
from qutip_qip.device import Processor

import trapctl as tc
from support import calcium, density, generic, program, shipped


def pulses(seq):
    seq.start_in({(1, -1): 1, (2, 1): 1j})
    seq.wait(0.2)
    with seq.repeat(2):
        seq.bsb((1, -1), (1, 0), 1.0, 0.3)
        seq.car((1, 0), (2, 0), 2.0, 1.0, detuning=25, envelope="hann")
    seq.tone("microwave", frequency=4e10, amplitude=0.2, duration=2e-5)  # short, after a long wait
    seq.cool(0.01, 50)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"environment__temperature": 0, "level_shift__reverse": "unset"},
        {"environment__magnetic_field": "2 uT", "molecule__g_j": [-1, -1, -2]},
    ],
)
def test_a_processor_agrees_with_the_emulator(changes):
    schedule = tc.compile(program(pulses), generic(molecule__j_max=2, **changes))
    processor = tc.to_processor(schedule)
    assert isinstance(processor, Processor)
    ours = tc.emulate(schedule).whole_state()
    assert np.abs((processor.run_state().states[-1] - ours).full()).max() < 1e-5


def test_a_processor_agrees_in_the_full_model_of_a_real_molecule():
    def flip(seq):
        seq.start_in((1, -1.5))
        seq.car((1, -1.5), (1, -0.5, 0.5), 2.0, rabi=1500)

    schedule = tc.compile(program(flip), calcium(molecule__j_max=1))
    theirs = tc.to_processor(schedule, model="full").run_state().states[-1]
    assert np.abs((theirs - tc.emulate(schedule, model="full").whole_state()).full()).max() < 1e-5


def test_a_readout_is_refused(rotor):
    with pytest.raises(tc.TrapctlError, match="no readout"):
        tc.to_processor(tc.compile(shipped("spectrum"), rotor))


@pytest.mark.parametrize(
    "code", [tc.CS(7, 2, 5), tc.A(7, -2, 2), tc.Code({(7, -3): 0.6, (7, 3): 0.8j}, {(7, 0): 1})]
)
@pytest.mark.parametrize("state", ["0", "+i"])
def test_a_circuit_compiles_to_its_unitary(cold, code, state):
    circuit = QubitCircuit(1)
    for name, angle in (
        ("SNOT", None),
        ("T", None),
        ("RY", 0.7),
        ("X", None),
        ("RZ", -2.1),
        ("RX", 4.0),
        ("S", None),
    ):
        circuit.add_gate(name, targets=0, arg_value=angle)
    logical = (
        circuit.compute_unitary().full() @ {"0": [1, 0], "+i": [0.5**0.5, 0.5**0.5 * 1j]}[state]
    )
    wanted = np.zeros(121, complex)
    wanted[[cold.index(level) for level in code.levels]] = logical @ code.words
    result = tc.run(tc.from_circuit(circuit, code, state), cold)
    assert (wanted.conj() @ density(result) @ wanted).real == pytest.approx(1, abs=1e-8)
    assert result.logical_fidelity == pytest.approx(1, abs=1e-8)


def test_other_circuits_are_refused():
    measuring = QubitCircuit(1, num_cbits=1)
    measuring.add_measurement("M", targets=[0], classical_store=0)
    for circuit, words in ((QubitCircuit(2), "2 qubits"), (measuring, "measures")):
        with pytest.raises(tc.TrapctlError, match=words):
            tc.from_circuit(circuit, tc.CS(7, 2, 5))
