from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from typing import Generic, Literal, ParamSpec, TypeVar, overload

_P = ParamSpec("_P")
_T = TypeVar("_T")
_T_co = TypeVar("_T_co", covariant=True)
_Mode = TypeVar("_Mode")

class _Call(Generic[_T_co]): ...

class Parallel(Generic[_Mode]):
    @overload
    def __init__(self: Parallel[Literal["list"]], n_jobs: int, *, backend: str) -> None: ...
    @overload
    def __init__(
        self: Parallel[Literal["stream"]],
        n_jobs: int,
        backend: str = ...,
        *,
        return_as: Literal["generator", "generator_unordered"],
        batch_size: int,
        max_nbytes: None = ...,
    ) -> None: ...
    @overload
    def __call__(self: Parallel[Literal["list"]], calls: Iterable[_Call[_T]]) -> list[_T]: ...
    @overload
    def __call__(self: Parallel[Literal["stream"]], calls: Iterable[_Call[_T]]) -> Iterator[_T]: ...

def delayed(function: Callable[_P, _T]) -> Callable[_P, _Call[_T]]: ...
def cpu_count() -> int: ...
def parallel_config(
    *, backend: str, inner_max_num_threads: int
) -> AbstractContextManager[object]: ...
