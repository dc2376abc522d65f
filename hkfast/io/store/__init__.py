"""A run's store: a Zarr folder that takes the records as they are made, and is its checkpoint.

`arrays` describes and reads one variable, and `chunks` writes its values. `reading` opens a store
as a lazy Dataset. `writing` keeps the store of a run consistent, whenever that run is killed.
"""

try:
    from zarr.storage import LocalStore  # noqa: F401 - Zarr 2 lacks it
except ImportError as error:
    raise ImportError(f"a store needs Zarr 3; pip install 'hkfast[zarr]' ({error})") from None
