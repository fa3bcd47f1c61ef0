package storage_test

import (
	"context"
	"slices"
	"sync"
	"testing"

	"github.com/latchkey/latchkey/internal/testkit/must"
	"github.com/latchkey/latchkey/internal/testkit/testdb/opened"
	"github.com/latchkey/latchkey/storage"
)

func TestADeliveryIsListedOnceWhileItsStateChanges(t *testing.T) {
	opened.Each(t, func(t *testing.T, db *storage.DB) {
		deliveries, want := db.WebhookDeliveries(), []string{"c", "b", "a"}
		for _, id := range want {
			must.Succeed(t, deliveries.Insert(t.Context(), &storage.WebhookDelivery{ID: id, WebhookID: "crm"}))
		}
		changing, done := context.WithCancel(t.Context())
		var sender sync.WaitGroup
		defer sender.Wait()
		defer done()
		sender.Go(func() {
			defer done()
			for i := 0; i < 100 && changing.Err() == nil; i++ {
				if err := deliveries.RecordTry(t.Context(), "b", "200 OK", true); err != nil {
					t.Error(err)
				}
				if err := deliveries.Reopen(t.Context(), []string{"b"}, 1); err != nil {
					t.Error(err)
				}
			}
		})
		for more := true; more; more = changing.Err() == nil {
			page, _, err := deliveries.List(t.Context(), storage.DeliveryFilter{WebhookID: "crm", Limit: 10})
			must.Succeed(t, err)
			if !slices.EqualFunc(page, want, func(d *storage.WebhookDelivery, id string) bool { return d.ID == id }) {
				t.Fatalf("%d deliveries are listed, want %v", len(page), want)
			}
		}
	})
}
