// A type of value, "note": a text. Tests change the digit in kEdition to get other builds.
//
//   1  The first.
//   2  Version 2 of the type, which also saves how often the text was appended to.
//   3  As 2, but without NOTE.APPEND.
//   4  The type has the name of a built-in one.
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string>

#include <cairn/plugin.hpp>

namespace {

using cairn::Args;
using cairn::Reply;

const volatile char kEdition[] = "edition-1";

int edition() {
  return kEdition[sizeof kEdition - 2] - '0';
}

struct Note {
  std::string text;
  std::int64_t appends = 0;

  void save(cairn::Encoder& out) const {
    if (text == "unsavable") throw std::runtime_error("this note is secret");
    out.string(text);
    if (edition() > 1) out.integer(appends);
  }
  static Note load(cairn::Decoder& in) {
    Note note{std::string(in.string())};
    if (in.version() > 1) note.appends = in.integer();
    return note;
  }
  std::size_t bytes() const { return sizeof(Note) + text.capacity(); }
  bool empty() const { return text.empty(); }
};

// NOTE.EDIT key step...: each step is "throw", "refuse", "twice", "erase", "clear", or a text to
// append.
void edit(cairn::Edit<Note>& key, Args args, Reply& reply) {
  for (std::size_t i = 1; i < args.size(); ++i) {
    if (args[i] == "throw") throw cairn::Error("UNDO", "it");
    if (args[i] == "refuse") return reply.refuse("REFUSED", "it");
    if (args[i] == "twice") {
      reply.ok();
      reply.ok();
    } else if (args[i] == "erase") {
      key.erase();
    } else if (args[i] == "clear") {
      key.change().text.clear();
    } else {
      const std::size_t size = key.get() != nullptr ? key.get()->text.size() : 0;
      key.change([size](Note& note) { note.text.resize(size); }).text += args[i];
    }
  }
}

}  // namespace

CAIRN_PLUGIN("notes", edition(), plugin) {
  auto type = plugin.add_type<Note>(edition() == 4 ? "hash" : "note", edition() > 1 ? 2 : 1);
  type.writer("NOTE.EDIT", -1, edit);
  type.reader("NOTE.GET", 1, [](const Note* note, Args /*args*/, Reply& reply) {
    if (note == nullptr) return reply.null();
    reply.array(3);
    reply.bulk(note->text);
    reply.integer(note->appends);
    reply.integer(edition());
  });
  if (edition() == 3) return;
  type.writer("NOTE.APPEND", 2, [](cairn::Edit<Note>& key, Args args, Reply& /*reply*/) {
    Note& note = key.change();
    note.text += args[1];
    if (edition() > 1) ++note.appends;
  });
}
