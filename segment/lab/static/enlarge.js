// A click on a picture fills the window with it, until the next click or Escape.
element.addEventListener("click", (event) => {
  const picture = event.target.closest(".enlarge")?.querySelector("img");
  if (!picture) return;
  const dialog = Object.assign(document.createElement("dialog"), { className: "enlarged" });
  dialog.classList.toggle("crisp", Boolean(picture.closest(".crisp")));
  dialog.append(picture.cloneNode());
  dialog.onclick = () => dialog.close();
  dialog.onclose = () => dialog.remove();
  document.body.append(dialog);
  dialog.showModal();
});
