// uPlot 1.6.32 fails to load where the browser's language is no valid tag, such as "en-US@posix". The pages are in English.
Object.defineProperty(navigator, "language", { value: "en-US" });
