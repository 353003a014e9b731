"""``woperator export``."""

from argparse import Namespace

from ..io.foreign.c_source import write_c
from ..io.foreign.exports import write_kernels, write_mrl
from ..operators.model.cascade import Model
from ..support.plain import counted
from .arguments import check_writable, model_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    """Write a designed model in another program's format, and print how to use the file."""
    model = model_of(args)
    check_writable(args.output, args, pairs=[])
    if args.format == "c":
        _export_c(model, args.output, console)
    elif args.format == "imagemagick":
        _export_imagemagick(model, args.output, console)
    else:
        _export_pillow(model, args.output, console)
    if model.info.get("grey_input") is True:
        console.note("warning: this model was made from grey images; threshold the input first")


def _export_c(model: Model, path: str, console: Console) -> None:
    """Write the model as C source, and print the prototype of its function."""
    write_c(path, model)
    console.note(f"wrote {path}; it defines this function, with 0 black and 1 white:")
    console.lines(
        "int woperator_apply(const unsigned char *input, unsigned char *output, "
        "int rows, int columns);"
    )


def _export_imagemagick(model: Model, path: str, console: Console) -> None:
    """Write the model as hit-and-miss kernels, and print the command that applies them."""
    kernel_count, command = write_kernels(path, model)
    console.note(
        f"wrote {counted(kernel_count, 'kernel')} to {path}; this command applies them to a "
        "black and white input.png (in ImageMagick 7, write magick for convert):"
    )
    console.lines(command)


def _export_pillow(model: Model, path: str, console: Console) -> None:
    """Write the model as a ``.mrl`` look-up table, and print the Pillow code that applies it."""
    write_mrl(path, model)
    console.note(
        f"wrote {path}; this applies it to a black and white input.png, "
        "all but the outermost pixels:"
    )
    console.lines(
        "from PIL import Image, ImageMorph",
        "op = ImageMorph.MorphOp()",
        f"op.load_lut({path!r})",
        "op.apply(Image.open('input.png').convert('L'))[1].save('output.png')",
    )
