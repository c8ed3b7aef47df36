"""The parts of the gallery that are the same for every folder."""

from segment.output_kinds import MARKER

HEAD = f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="generator" content="{MARKER}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Segmentations</title>
<link rel="icon" href="data:,">
<style>
body {{ margin: 0 auto; padding: 16px min(24px, 3vw); max-width: 1700px; background: #f3f4f6; color: #1c1e21;
       font: 15px/1.45 system-ui, sans-serif; overflow-wrap: anywhere }}
h1 {{ margin: 0 }} h2 {{ margin: 0; font-size: 16px }} p {{ margin: 4px 0 }} a {{ color: #1f5fa8 }}
select {{ max-width: 100%; margin-top: 4px; padding: 4px; font: inherit }}
section {{ display: grid; gap: 16px; margin-top: 16px; content-visibility: auto;
          grid-template-columns: repeat(auto-fill, minmax(min(560px, 100%), 1fr));
          contain-intrinsic-height: auto 14000px }}
article, details {{ padding: 12px 16px; border-radius: 8px; background: #fff }}
details {{ margin-top: 16px; border-left: 4px solid #b3261e }} summary {{ font-weight: 600 }}
img {{ display: block; width: 100%; height: auto; max-height: 560px; margin: 8px 0; object-fit: contain }}
img.small {{ image-rendering: pixelated }}
ul {{ display: flex; flex-wrap: wrap; gap: 4px 20px; margin: 0 0 8px; padding: 0; list-style: none }}
i {{ display: inline-block; width: 20px; height: 20px; margin: 0 2px -5px 5px; box-sizing: border-box;
    border: 1px solid #c4c8ce; border-radius: 3px }}
small {{ color: #5f6670; font-size: 13px; font-weight: 400 }} .warning {{ color: #8a5300 }}
</style>
"""

# Each card has its shares by the number of their class. Cards that lack the class go last.
SORTING = """<script>
const sections = [...document.querySelectorAll("section")], perSection = sections[0].children.length;
const cards = [...document.querySelectorAll("article")].map(card => [card, JSON.parse(card.dataset.shares)]);
const [sortBy, order] = document.querySelectorAll("select");
sortBy.onchange = order.onchange = () => {
  const rank = ([, shares]) => sortBy.value in shares ? order.value * shares[sortBy.value] : 2;
  const sorted = [...cards].sort((one, other) => rank(one) - rank(other)).map(([card]) => card);
  sections.forEach(section => section.replaceChildren());
  sections.forEach((section, i) => section.append(...sorted.slice(i * perSection, (i + 1) * perSection)));
  order.disabled = !sortBy.value;
};
</script>
"""
