"""What a cluster knows of its networks, in Ray's own key-value store. Ray must be running."""

from typing import Any

NAMESPACE = "ray-hodge"


def actor_name(network: str, region: int) -> str:
    return f"{network}/region-{region}"


def claim_life(network: str, region: int) -> int:
    """A number above that of every earlier life of this region, whoever started it."""
    prefix = f"lives/{network}/{region}/"
    life = len(_store()._internal_kv_list(prefix, namespace=NAMESPACE))
    while _store()._internal_kv_put(f"{prefix}{life}", b"", overwrite=False, namespace=NAMESPACE):
        life += 1
    return life


def forget_lives(network: str) -> None:
    _store()._internal_kv_del(f"lives/{network}/", del_by_prefix=True, namespace=NAMESPACE)


def _store() -> Any:
    from ray.experimental import internal_kv

    return internal_kv
