def choose_intervals(program, device):
    return program
