"""Make the fourteen pairs in ``data/`` again. Each picture's noise is seeded by its name."""

import argparse
from pathlib import Path

from woperator.image.sample_pictures import noisy_pair
from woperator.io.images.reading import Page, write_pages

NAMES = (
    "astronaut", "brick", "camera", "cell", "chelsea", "clock", "coffee", "coins", "grass",
    "gravel", "horse", "immunohistochemistry", "rocket", "text",
)  # fmt: skip


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path(__file__).parents[1] / "data")
    folder = parser.parse_args().output
    for name in NAMES:
        for role, picture in zip(
            ("input", "ideal"), noisy_pair(name, longest_side=256), strict=True
        ):
            write_pages(folder / role / f"{name}.png", [Page(picture)])


if __name__ == "__main__":
    main()
