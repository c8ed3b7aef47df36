"""The lab's page: its four tabs."""

import gradio as gr

from segment.lab.image_tab import image_tab
from segment.lab.painting_tab import CUTTING, TEACHING, PaintingTab
from segment.lab.table_tab import table_tab
from segment.lab.worker import Workers


def build_page(workers: Workers) -> gr.Blocks:
    def leave(request: gr.Request) -> None:
        workers.close(request.session_hash)

    with gr.Blocks(title="segment lab", analytics_enabled=False, fill_width=True) as page:
        gr.Markdown("# segment lab")
        with gr.Tab("Image"):
            image_tab(workers, page.load)
        for task in (TEACHING, CUTTING):
            with gr.Tab(task.title) as tab:
                PaintingTab(workers, task, tab.select)
        with gr.Tab("Iris and Wine") as tab:
            table_tab(workers, tab.select)
        page.unload(leave)
    return page
