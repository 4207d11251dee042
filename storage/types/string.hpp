#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <variant>

#include "storage/value.hpp"

namespace cairn::storage {

// A string that is long, or is edited in place. Others live inside their Record.
class String final : public Value {
 public:
  static constexpr Type kType = Type::string;

  class Editor {
   public:
    Editor(String& string, Editing editing) : bytes_(string.own()), undo_(editing.undo) {}

    std::string_view text() const { return bytes_; }

    // Overwrites from `offset`, first padding with zero bytes if the string is too short.
    void write(std::size_t offset, std::string_view bytes);
    void append(std::string_view bytes) { write(bytes_.size(), bytes); }

   private:
    std::string& bytes_;
    UndoLog* undo_;
  };

  explicit String(std::string_view text = {}) : bytes_(std::string(text)) {}
  // Shares the memory that a request arrived in, until it is first edited.
  String(std::shared_ptr<const char> bytes, std::size_t size)
      : bytes_(Borrowed{std::move(bytes), size}) {}

  std::string_view text() const;
  bool is_borrowed() const { return std::holds_alternative<Borrowed>(bytes_); }

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "raw"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<String>(*this); }
  bool vacant() const override { return false; }
  std::size_t allocations() const override;
  std::size_t bytes() const override { return sizeof(String) + capacity(); }

 private:
  struct Borrowed {
    std::shared_ptr<const char> bytes;
    std::size_t size;
  };

  std::string& own();
  std::size_t capacity() const;

  std::variant<std::string, Borrowed> bytes_;
};

}  // namespace cairn::storage
