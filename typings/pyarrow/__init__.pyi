class DataType: ...

class ChunkedArray:
    type: DataType
    def cast(self, target_type: str) -> ChunkedArray: ...
    def to_pylist(self) -> list[object]: ...

class Schema:
    metadata: dict[bytes, bytes] | None

class Table:
    schema: Schema
    column_names: list[str]
    columns: list[ChunkedArray]
