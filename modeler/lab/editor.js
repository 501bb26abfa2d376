// The model's editor, on the CodeMirror that NiceGUI ships. NiceGUI's own element takes no new language.
import * as CM from "nicegui-codemirror";

const PAUSE = 200; // milliseconds without a keystroke before the text is sent

// Colours by the patterns of the TextMate grammar, whose `\w` also means the letters of any script.
function highlighting(patterns) {
  const widened = (source) =>
    source.replaceAll("[^\\W0-9]", "[\\p{L}_]").replaceAll("\\w", "[\\p{L}\\p{M}\\p{N}_]");
  const decorator = new CM.MatchDecorator({
    regexp: new RegExp(patterns.map((each, at) => `(?<p${at}>${widened(each.match)})`).join("|"), "gu"),
    decoration(match) {
      const { name } = patterns.find((_, at) => match.groups[`p${at}`] !== undefined);
      return CM.Decoration.mark({ class: `opt-${name.split(".", 2).join("-")}` });
    },
  });
  return CM.ViewPlugin.define(
    (view) => ({
      marks: decorator.createDeco(view),
      update(update) {
        this.marks = decorator.updateDeco(update, this.marks);
      },
    }),
    { decorations: (plugin) => plugin.marks },
  );
}

const setMistakes = CM.StateEffect.define();
const mistakes = CM.StateField.define({
  create: () => CM.Decoration.none,
  update: (marks, change) =>
    change.effects.find((effect) => effect.is(setMistakes))?.value ?? marks.map(change.changes),
  provide: (field) => CM.EditorView.decorations.from(field),
});

export default {
  template: "<div></div>",
  props: { initial: String, patterns: Array },
  methods: {
    state(doc) {
      const sender = CM.EditorView.updateListener.of((update) => {
        if (!update.docChanged) return;
        clearTimeout(this.timer);
        this.timer = setTimeout(() => this.$emit("edit", this.text()), PAUSE);
      });
      const extensions = [
        CM.basicSetup,
        CM.EditorView.lineWrapping,
        CM.EditorView.contentAttributes.of({ "aria-label": "Model" }),
        CM.EditorState.languageData.of(() => [{ commentTokens: { line: "#" }, closeBrackets: { brackets: [] } }]),
        highlighting(this.patterns),
        mistakes,
        sender,
      ];
      return CM.EditorState.create({ doc, extensions });
    },
    text() {
      return this.view.state.doc.toString();
    },
    open(text) {
      clearTimeout(this.timer);
      this.view.setState(this.state(text));
      this.saved = this.text();
    },
    markSaved(text) {
      this.saved = text;
    },
    // The places are in UTF-16 units of `text`, which the user may have typed past by now.
    underline(text, places) {
      if (text !== this.text()) return;
      const marks = places.map(([from, to, title]) =>
        CM.Decoration.mark({ class: "opt-mistake", attributes: { title } }).range(from, to),
      );
      this.view.dispatch({ effects: setMistakes.of(CM.Decoration.set(marks, true)) });
    },
  },
  mounted() {
    this.view = new CM.EditorView({ state: this.state(this.initial), parent: this.$el });
    this.saved = this.text();
    addEventListener("beforeunload", (event) => {
      if (this.text() !== this.saved) event.preventDefault();
    });
  },
};
