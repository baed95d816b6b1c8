"""The Zarr cube: its layout, and writing it so that no reader ever sees a wrong value."""
