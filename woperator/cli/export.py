"""``woperator export``."""

from argparse import Namespace

from ..io.foreign.c_source import write_c
from ..io.foreign.exports import write_kernels, write_mrl
from ..support.plain import counted
from .arguments import check_writable, model_of
from .console import Console


def run(args: Namespace, console: Console) -> None:
    model = model_of(args)
    check_writable(args.output, args, [])
    if args.format == "c":
        write_c(args.output, model)
        console.note(f"wrote {args.output}; it defines this function, with 0 black and 1 white:")
        console.lines(
            "int woperator_apply(const unsigned char *input, unsigned char *output, "
            "int rows, int columns);"
        )
    elif args.format == "imagemagick":
        kernels, command = write_kernels(args.output, model)
        console.note(
            f"wrote {counted(kernels, 'kernel')} to {args.output}; this command applies them to a "
            "black and white input.png (in ImageMagick 7, write magick for convert):"
        )
        console.lines(command)
    else:
        write_mrl(args.output, model)
        console.note(
            f"wrote {args.output}; this applies it to a black and white input.png, "
            "all but the outermost pixels:"
        )
        console.lines(
            "from PIL import Image, ImageMorph",
            "op = ImageMorph.MorphOp()",
            f"op.load_lut({args.output!r})",
            "op.apply(Image.open('input.png').convert('L'))[1].save('output.png')",
        )
    if model.info.get("grey_input") is True:
        console.note("warning: this model was made from grey images; threshold the input first")
