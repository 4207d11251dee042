#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "storage/value.hpp"

namespace cairn::storage {

// A string that is long, or is edited in place. Others live inside their Record.
class String final : public Value {
 public:
  static constexpr Type kType = Type::string;

  class Editor {
   public:
    Editor(String& string, Editing editing) : bytes_(string.bytes_), undo_(editing.undo) {}

    std::string_view text() const { return bytes_; }

    // Overwrites from `offset`, first padding with zero bytes if the string is too short.
    void write(std::size_t offset, std::string_view bytes);
    void append(std::string_view bytes) { write(bytes_.size(), bytes); }

   private:
    std::string& bytes_;
    UndoLog* undo_;
  };

  explicit String(std::string_view text = {}) : bytes_(text) {}

  std::string_view text() const { return bytes_; }

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "raw"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<String>(*this); }
  bool vacant() const override { return false; }
  std::size_t allocations() const override;
  std::size_t bytes() const override { return sizeof(String) + bytes_.capacity(); }

 private:
  std::string bytes_;
};

}  // namespace cairn::storage
