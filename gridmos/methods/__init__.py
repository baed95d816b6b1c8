"""The ways to learn a correction. Each is one class in one file, and is listed here."""

from gridmos.methods.bias_field import BiasField
from gridmos.methods.generalized import Generalized
from gridmos.methods.local import Local
from gridmos.methods.method import Method
from gridmos.methods.single_station import SingleStation

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (Local, BiasField, Generalized, SingleStation)
}
