"""Every study of the paper, one after another."""

from eval.paper import coded, impulses, placement, schemes, traces
from eval.study import Study, run


def main(study: Study) -> None:
    """Run them all, into one folder."""
    for script in (traces, schemes, impulses, placement, coded):
        print(f"{script.__doc__}\n", flush=True)
        script.main(study)


if __name__ == "__main__":
    run(main)
