"""Writes sections.csv: rectangular steel tubes with sharp corners, computed from their nominal dimensions."""

from pathlib import Path

OUTLINES = [(100, 50), (120, 60), (140, 80), (160, 80), (180, 100), (200, 100), (220, 120), (250, 150)]  # mm
WALLS = [4, 5, 6.3, 8]  # mm
DENSITY = 7850  # kg/m3


def catalogue() -> str:
    lines = ["name,height,width,wall,mass,inertia,modulus", ",mm,mm,mm,kg/m,cm4,cm3"]
    for height, width in OUTLINES:
        for wall in WALLS:
            inner_height, inner_width = height - 2 * wall, width - 2 * wall
            mass = DENSITY * (height * width - inner_height * inner_width) / 1e6
            inertia = (width * height**3 - inner_width * inner_height**3) / 12 / 1e4
            modulus = inertia / (height / 20)
            lines.append(f"{height}x{width}x{wall},{height},{width},{wall},{mass:.2f},{inertia:.1f},{modulus:.1f}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("sections.csv").write_text(catalogue())
