"""The objects as GeoJSON, for QGIS and QuPath."""

import json
from pathlib import Path

import shapely

from segment.imaging.color import hex_color
from segment.measuring.earth import PlacingError
from segment.measuring.polygons import Placing, object_polygons
from segment.output_kinds import MARKER
from segment.pipeline.result import Segmentation, basis_of, objects_of
from segment.reading.picture import Picture
from segment.runtime.text import printable

_MOST_ANNOTATIONS = 1000  # QuPath can edit annotations, but is slow with many; detections are light


def write_geojson(path: Path, result: Segmentation) -> None:
    """A feature for each object, on a line of its own."""
    labels, pixels, areas = map(objects_of(result).__getitem__, ("label", "pixels", "area"))
    kind = "annotation" if len(labels) <= _MOST_ANNOTATIONS else "detection"
    classes = [_class_properties(result, label, kind) for label in range(len(result.palette))]
    has_areas, index = result.unit is not None, 0
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f'{{"type":"FeatureCollection","generator":"{MARKER}","features":[')
        for shapes in object_polygons(result.labels, _placing(basis_of(result).picture)[0]):
            for geometry in shapely.to_geojson(shapes):
                area = f',"area":{float(f"{areas[index]:.10g}")}' if has_areas else ""
                file.write(
                    f'{"," * (index > 0)}\n{{"type":"Feature","properties":{{"object":{index + 1},'
                    f'{classes[labels[index]]},"pixels":{pixels[index]}{area}}},"geometry":{geometry}}}'
                )
                index += 1
        file.write("\n]}\n")


def placing_warnings(picture: Picture) -> list[str]:
    """Say so if the picture is a map whose GeoJSON will be in pixels all the same."""
    reason = _placing(picture)[1]
    return (
        [f"the GeoJSON is in pixels, because {reason}; --save tiff keeps the map's place"] if reason else []
    )


def _placing(picture: Picture) -> tuple[Placing | None, str]:
    if picture.georeference is None:
        return None, ""
    try:
        return Placing(picture.georeference, picture.width, picture.height), ""
    except PlacingError as error:
        return None, str(error)


def _class_properties(result: Segmentation, label: int, kind: str) -> str:
    """Return the JSON members that all objects of a label share."""
    name = printable(result.names[label]) if result.names else f"Label {label}"
    properties = {
        "label": label,
        "name": name,
        "fill": hex_color(result.palette[label]),  # not "color", which QuPath takes only as numbers
        "objectType": kind,
        "classification": {"name": name, "color": result.palette[label].tolist()},
        **({"unit": result.unit} if result.unit else {}),
    }
    return json.dumps(properties, ensure_ascii=False, separators=(",", ":"))[1:-1]
