KNOBS: dict[str, float] = {}


def K(name: str, default: float) -> float:
    return KNOBS.get(name, default)
