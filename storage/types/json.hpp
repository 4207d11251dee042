#pragma once

#include <cstddef>
#include <memory>
#include <string_view>
#include <utility>

#include "storage/encodings/frozen.hpp"
#include "storage/json/item.hpp"
#include "storage/value.hpp"

namespace cairn::storage {

extern const TypeInfo kJsonType;

// A JSON document: only a root, since items never change. See json/item.hpp.
class Json final : public Value {
 public:
  static constexpr Type kType = &kJsonType;

  class Editor {
   public:
    Editor(Json& document, Editing editing) : document_(document), undo_(editing.undo) {}

    void replace(json::OwnedItem root);

   private:
    Json& document_;
    UndoLog* undo_;
  };

  // The document as it was, for a snapshot. It answers for the memory that only it keeps alive.
  class Past {
   public:
    explicit Past(const Json& document) : document_(document), root_(document.root_) {
      document.frozen_.set(this);
    }
    Past(const Past&) = delete;
    Past& operator=(const Past&) = delete;
    ~Past() { document_.frozen_.set(nullptr); }

    json::Item root() const { return root_; }
    void before_replace(json::Item old_root, json::Item new_root);

   private:
    const Json& document_;
    json::OwnedItem root_;
    heap::Overhead kept_;
  };

  Json() = default;
  explicit Json(json::OwnedItem root) : root_(std::move(root)) {}

  json::Item root() const { return root_; }

  Type type() const override { return kType; }
  std::string_view encoding() const override { return "raw"; }
  std::unique_ptr<Value> clone() const override { return std::make_unique<Json>(*this); }
  bool vacant() const override { return false; }
  std::size_t allocations() const override { return 2 + (2 * bytes() / json::kMostPacked); }
  std::size_t bytes() const override { return sizeof(Json) + root().memory(); }
  void prefetch() const override { __builtin_prefetch(root().begin()); }
  std::uint64_t move_parts(Mover& mover, std::uint64_t cursor) override;
  std::unique_ptr<Value> move_whole(Mover& mover) override { return mover.successor_of(*this); }

 private:
  json::OwnedItem root_;
  FrozenLink<Past> frozen_;
};

}  // namespace cairn::storage
