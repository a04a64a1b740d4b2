class DataType: ...

class ChunkedArray:
    type: DataType
    def cast(self, target_type: str) -> ChunkedArray: ...
    def to_pylist(self) -> list[object]: ...

class Table:
    column_names: list[str]
    columns: list[ChunkedArray]
