// Tells the server which tab this is. The key lives in sessionStorage, which outlasts a reload
// and belongs to one tab and one port. An address can be copied, and a cookie goes to every port.
const KEY = "ivsurv.key";
const HAD_DATA = "ivsurv.hadData";

function storage() {
  try {
    return window.sessionStorage;
  } catch {
    return null; // blocked by the browser's settings, so a reload starts afresh
  }
}

function randomKey() {
  const bytes = crypto.getRandomValues(new Uint8Array(32));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

// On a phone the pages are listed in a drawer, which Streamlit leaves open over the chosen page.
function closeMenu(event) {
  if (event.target.closest('[data-testid="stSidebarNavLink"]')) {
    document.querySelector('[data-testid="stSidebarCollapseButton"] button')?.click();
  }
}

// Streamlit would load Plotly with the first chart, which freezes the page for a second just as a
// result arrives. Load it while the user is still reading.
function loadCharting(file) {
  const main = document.querySelector('script[type="module"][src]');
  if (!file || !main) return;
  const load = () => import(new URL(file, main.src).href).catch(() => {});
  (window.requestIdleCallback ?? setTimeout)(load);
}

export default function ({ data, setStateValue }) {
  const kept = storage();
  if (data.isKnown) {
    kept?.setItem(HAD_DATA, String(data.hasData));
    if (data.mustReload) location.reload();
    loadCharting(data.charting);
  } else {
    const key = kept?.getItem(KEY) ?? randomKey();
    kept?.setItem(KEY, key);
    const hadData = kept?.getItem(HAD_DATA) === "true";
    setStateValue("tab", { key, hadData, width: window.innerWidth });
  }
  document.addEventListener("click", closeMenu);
  return () => document.removeEventListener("click", closeMenu);
}
