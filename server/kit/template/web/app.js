const status = document.querySelector("#status");

const response = await fetch("me");
if (response.ok) {
  const { user, phones } = await response.json();
  status.textContent = `Hello, ${user}. Phones online: ${phones}.`;
} else {
  status.textContent = `The app has answered ${response.status}.`;
}
