class Pipeline:
    steps: list[tuple[str, object]]
