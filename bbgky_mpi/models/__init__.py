"""From a run file to the Hamiltonian and initial state that every solver takes."""
