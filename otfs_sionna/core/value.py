"""Immutable settings that Keras can save."""

import dataclasses
from typing import Any, Self

import keras

serializable = keras.saving.register_keras_serializable(package="otfs_sionna")


class Value:
    """Base of the frozen dataclasses: gives them `get_config` and `from_config`."""

    def _set(self, **checked: Any) -> None:
        """Stores checked and normalized fields, from `__post_init__`."""
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def get_config(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {f.name: keras.saving.serialize_keras_object(getattr(self, f.name)) for f in fields}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**{k: keras.saving.deserialize_keras_object(v) for k, v in config.items()})
