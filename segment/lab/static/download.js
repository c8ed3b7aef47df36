// Each new value is the address of a file to download.
watch("value", () => {
  if (props.value) Object.assign(document.createElement("a"), { href: props.value, download: "" }).click();
});
