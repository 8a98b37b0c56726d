"""What a user's program can see of jaxrx. `record.py` asks the release, and the tests this tree."""

import dataclasses
import enum
import inspect
from pathlib import Path

import equinox as eqx
import jax
import numpy as np

import jaxrx
from jaxrx.cli.app import _app

PINS = Path(__file__).resolve().parents[1] / "samples" / "release"

LINKS = {
    "coded-fading": PINS.parent / "link-v1.toml",
    "fading": PINS / "fading.toml",
    "flat": PINS / "flat.toml",
    "alist": PINS / "alist.toml",
    "paper-plc": "paper-plc",
}

_PROTOCOLS = ("__call__", "__len__", "__iter__", "__getitem__", "__array__")


def classes():
    """The exported classes, and those whose instances the exported ones hand out."""
    found = {name: getattr(jaxrx, name) for name in jaxrx.__all__}
    link, noise = jaxrx.load_link(LINKS["coded-fading"]), jaxrx.load_noise("paper-iid")
    receiver = jaxrx.make_receiver("ep", link, noise, iterations=1)
    frame = eqx.filter_eval_shape(link.simulate, jax.random.key(0), noise)
    handed_out = {
        "Link.plan": link.plan,
        "Link.constellation": link.constellation,
        "Link.interleaver": link.interleaver,
        "Frame.noise": frame.noise,
        "Schedule.channel": receiver.schedule.channel,
        "Reception.trace": eqx.filter_eval_shape(receiver, frame.samples, trace=True).trace,
        "Results.points": jaxrx.Results.load(PINS.parent / "run-v1").points[0],
    }
    found = {name: value for name, value in found.items() if inspect.isclass(value)}
    return found | {name: type(value) for name, value in handed_out.items()}


def interface(more_classes=None):
    """Under each public name: its parameters, an enumeration's value, or None for an attribute."""
    found = {name: _parameters(getattr(jaxrx, name)) for name in jaxrx.__all__}
    for owner, kind in (classes() | (more_classes or {})).items():
        fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
        for name in {*dir(kind), *(field.name for field in fields)} - _inherited(kind):
            if not name.startswith("_") or name in _PROTOCOLS:
                member = getattr(kind, name, None)
                is_value = isinstance(member, enum.Enum)
                found[f"{owner}.{name}"] = member.value if is_value else _parameters(member)
    return dict(sorted(found.items()))


def _inherited(kind):
    bases = [base for base in kind.__mro__ if not base.__module__.startswith("jaxrx")]
    return {name for base in bases for name in dir(base)}


def _parameters(value):
    if not callable(value) or value is jaxrx.InputError:
        return None
    if inspect.isclass(value):
        if issubclass(value, enum.Enum):
            return None
        value = value.__init__
    return [
        [each.name, each.kind.name, _default(each.default)]
        for each in inspect.signature(value).parameters.values()
        if each.name != "self"
    ]


def _default(value):
    return "required" if value is inspect.Parameter.empty else repr(value)


def commands():
    """Each command's arguments: the place of a positional one, the default, and what it takes."""
    app, found = _app(), {}
    for command in (name for name in app if not name.startswith("-")):
        for argument in app[command].assemble_argument_collection(
            default_parameter=app.default_parameter
        ):
            if argument.children:
                continue
            for name in argument.names:
                found[f"{command} {name}"] = {
                    "place": argument.index,
                    "default": "required"
                    if argument.required
                    else _default(argument.field_info.default),
                    "values": argument.token_count()[0],
                    "repeats": bool(argument.token_count()[1]),
                    "choices": sorted(argument.get_choices() or ()),
                }
    return found


def recording():
    """Impulsive noise that no random generator's version can change."""
    time = np.arange(4000)
    return np.exp(0.7j * time**2) * np.where(time**2 % 97 < 4, 20, 1 + np.cos(time) / 2)


def noises():
    bursty = jaxrx.load_noise("paper-bursty")
    return {
        "mixture": jaxrx.load_noise("paper-iid"),
        "markov": bursty,
        "coloured": jaxrx.MarkovNoise(bursty.variances, bursty.transition, spectrum=[2, 1, 0.5, 1]),
        "replay": jaxrx.NoiseReplay(recording()),
    }


def signals(name):
    """The waveform of fixed bits on a link, and the frame of a fixed key."""
    link = jaxrx.load_link(LINKS[name])
    noise = dict(zip(LINKS, [*noises().values(), noises()["mixture"]], strict=True))[name]
    return frame_signals(link, noise)


def frame_signals(link, noise):
    bits = np.arange(link.bits_per_frame) ** 2 % 7 % 2

    @jax.jit
    def both():
        return link.transmit(bits), link.simulate(jax.random.key(5), noise)

    waveform, frame = both()
    parts = {part: getattr(frame, part) for part in ("samples", "bits", "labels", "taps")}
    return {"waveform": waveform, "noise": frame.noise.samples, **parts}


def evaluate(name, **options):
    """One of the runs whose folders are pinned."""
    link = jaxrx.load_link(LINKS["fading" if name == "replay" else "coded-fading"])
    noise = noises()["coloured" if name == "baselines" else "markov"]
    names = {
        "baselines": "dft blanking clipping pp pp-nofb sbl mfb-bound genie-bound",
        "paper": "gi jci jis jcis jcsb jisb jcisb",
        "ep": "ep ep-refined",
        "coded": "dft",
        "replay": "dft",
    }
    receivers = {each: jaxrx.make_receiver(each, link, noise) for each in names[name].split()}
    if name == "ep":
        receivers["blind"] = jaxrx.BlindReceiver(link, "ep")
    if name == "replay":
        noise = noises()["replay"]
        receivers["short"] = jaxrx.make_receiver(
            "ep", link, noises()["mixture"], iterations=2, tones=range(20)
        )
        receivers["short"] = receivers["short"].with_noise_power(noise.power)
    frames, snr_db = (64, [6, 12]) if name in UNFINISHED else (4, [12])
    return jaxrx.evaluate(
        link, noise, receivers, snr_db, frames=frames, seed=3, batch_size=4, **options
    )


FINISHED, UNFINISHED = ("baselines", "paper", "ep"), ("coded", "replay")


def train(**options):
    """The training run whose checkpoint is pinned."""
    link, noise = jaxrx.load_link(LINKS["coded-fading"]), noises()["mixture"]
    receiver = jaxrx.make_receiver("jcis", link, noise.scaled(2), iterations=2)
    return jaxrx.train(receiver, noise, [8, 12], steps=4, batch_size=4, seed=2, **options)


def receive(out):
    """Run the command that wrote the pinned result.npz, on the pinned files."""
    files = [LINKS["fading"], PINS / "sent.sigmf-meta", "--receiver", PINS / "receiver.json"]
    return jaxrx.cli.main(["receive", *map(str, files), "--out", str(out)])
