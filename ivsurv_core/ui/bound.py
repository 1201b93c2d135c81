"""Widgets whose values live in a dictionary of the workspace, and so survive any page switch."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import streamlit as st

from ivsurv_core.ui.draft import Draft
from ivsurv_core.ui.text import plain


@dataclass(frozen=True)
class Form:
    """Labels are plain text. `name` is the value's key in `store`."""

    store: Draft
    prefix: str

    def _bind(
        self, widget: Callable[..., Any], label: str, name: Hashable, value: Any, /, **more: Any
    ) -> Any:
        key = f"{self.prefix}:{name}"
        # On every run: a widget that the browser has yet to draw would miss a value sent once.
        st.session_state[key] = value

        def remember() -> None:
            self.store[name] = st.session_state[key]

        return widget(plain(label), key=key, on_change=remember, **more)

    def one(
        self, label: str, name: Hashable, options: Sequence[Any], default: Any = None, **more: Any
    ) -> Any:
        """A stored value that is no longer on offer stays listed, so that an error can name it."""
        value = self.store.get(name, default)
        options = [*options, *([] if value is None or value in options else [value])]
        index = None if default is None else 0
        return self._bind(st.selectbox, label, name, value, options=options, index=index, **more)

    def many(
        self, label: str, name: Hashable, options: Sequence[Any], default: Any = (), **more: Any
    ) -> Any:
        values = list(self.store.get(name, default))
        options = [*options, *(value for value in values if value not in options)]
        return self._bind(
            st.multiselect, label, name, values, options=options, select_all=False, **more
        )

    def switch(
        self,
        label: str,
        name: Hashable,
        options: Sequence[Any],
        describe: Callable[[Any], str] = str,
        **more: Any,
    ) -> Any:
        """A row of buttons, of which one is always on: the first, to begin with."""
        value = self.store.get(name)
        return self._bind(
            st.segmented_control,
            label,
            name,
            value if value in options else options[0],
            options=options,
            required=True,
            format_func=lambda option: plain(describe(option)),
            **{"label_visibility": "collapsed", "wrap": True, **more},
        )

    def flag(self, label: str, name: Hashable, default: bool = False, **more: Any) -> bool:
        return bool(self._bind(st.toggle, label, name, self.store.get(name, default), **more))

    def text(self, label: str, name: Hashable, default: str = "", **more: Any) -> str:
        return str(self._bind(st.text_input, label, name, self.store.get(name, default), **more))

    def number(self, label: str, name: Hashable, default: float | None, **more: Any) -> Any:
        """With a default of None the box may be left empty."""
        if default is None:
            more["value"] = None
        return self._bind(st.number_input, label, name, self.store.get(name, default), **more)

    def slider(
        self, label: str, name: Hashable, default: float, span: tuple[float, float], **more: Any
    ) -> Any:
        value = self.store.get(name, default)
        low, high = min(span[0], value), max(span[1], value)
        if "step" not in more:
            low, high, value = float(low), float(high), float(value)
            more |= {"step": 10.0 ** math.floor(math.log10((high - low) / 50)), "format": "%g"}
        return self._bind(st.slider, label, name, value, min_value=low, max_value=high, **more)
