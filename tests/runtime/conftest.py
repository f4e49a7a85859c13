import pytest


@pytest.fixture
def bowl(desk):
    """`m.sopt`, whose simulator notes each call in `calls`. The files `hold` and `broken` make it wait or fail."""
    desk.write(
        "m.sopt",
        """
        param tilt = 0
        var a in 0..40
        var b in 0..40
        simulator sim(a, b, tilt) {
          python "sim.py:f"
          response y
        }
        minimize y
        """,
    )
    desk.write(
        "sim.py",
        """
        import os, time

        def f(a, b, tilt, seed=0):
            with open("calls", "a") as calls:
                calls.write(f"{a} {b} {seed}\\n")
            while os.path.exists("hold") and len(open("calls").readlines()) > 3:
                time.sleep(0.005)
            if os.path.exists("broken") and eval(open("broken").read()):
                raise RuntimeError("no licence")
            return (a - 7) ** 2 + (b - 2) ** 2 + tilt * a + seed % 3
        """,
    )
    return desk
