"""Every method on every built-in problem, beside the exact values."""

import varred as vr

if __name__ == "__main__":
    for make in vr.problems.ALL:
        print(f"{make.__name__}\n{vr.compare(make(), n=2**22, seed=1)}\n")
