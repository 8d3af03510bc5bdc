import argparse

from benchmarks.cases import CASES

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time trapctl beside its peers.")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    names = parser.parse_args().cases or list(CASES)
    if unknown := set(names) - CASES.keys():
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    for name in names:
        print(CASES[name](), flush=True)
