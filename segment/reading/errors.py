"""Errors for images that cannot be read. Each message gives the cause and the fix."""


class ImageError(ValueError):
    pass


class MissingImageError(ImageError, FileNotFoundError):
    pass


def check_size(width: int, height: int, max_pixels: int) -> None:
    if width * height > max_pixels:
        raise ImageError(
            f"the image has {width * height:,} pixels ({width}×{height}), above the limit of {max_pixels:,}; "
            "raise --max-pixels if you trust the file and have the memory"
        )
    if not width * height:
        raise ImageError(f"the image is empty ({width}×{height}); give one with at least one pixel")
